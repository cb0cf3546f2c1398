import { fileURLToPath } from 'node:url';

/** The path of a file in the package's build, such as `thread/index.js` or `modules/http.js`. */
export function builtFile(path: string): string {
  return fileURLToPath(import.meta.resolve(`#built/${path}`));
}
