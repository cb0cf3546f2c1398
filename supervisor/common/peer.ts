import { codeOf, messageOf, SvcError } from './errors.ts';

/** Runs `load`, which imports optional peer dependencies. When one is missing, the error says how to install them. */
export async function importPeer<T>(feature: string, packages: string[], load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (error) {
    const notFound = codeOf(error) === 'ERR_MODULE_NOT_FOUND' || codeOf(error) === 'MODULE_NOT_FOUND';
    const named = (name: string): boolean => [`'${name}'`, `'${name}/`].some((text) => messageOf(error).includes(text));
    if (!notFound || !packages.some(named)) throw error;
    const message = `${feature} needs ${packages.join(' and ')}. Run: npm install ${packages.join(' ')}`;
    throw new SvcError('SVC_MISSING_PEER', message, { cause: error });
  }
}
