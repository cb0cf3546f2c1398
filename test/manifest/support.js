import * as assert from 'uvu/assert';
import { ManifestLoader } from '../../supervisor/manifest/load.ts';
import { Lines } from '../support/cli.js';
import { project } from '../support/project.js';
import { cleanup } from '../support/suite.js';

/** A project that has `a.js`, and a loader for it. */
export function open(files, { input, variables = {}, ...options } = {}) {
  const dir = project({ 'a.js': '', ...files });
  const warnings = new Lines();
  const loader = new ManifestLoader(input, { cwd: dir, variables, warn: (msg) => warnings.push({ msg }), ...options });
  cleanup(() => loader.close());
  return { dir, loader, warnings };
}

export const load = (files, options) => open(files, options).loader.load();

/** The lines of the error that a load rejects with. */
export async function faultsFrom({ dir, loader }) {
  const error = await loader.load().then(
    () => assert.unreachable('the manifest was accepted'),
    (thrown) => thrown,
  );
  if (error.code !== 'SVC_INVALID_MANIFEST') throw error;
  return error.message.replaceAll(`${dir}/`, '').split('\n');
}

export const faults = (files, options) => faultsFrom(open(files, options));

export const configOf = (manifest, name = 'a') => manifest.modules.find((each) => each.name === name).config.value;

/** Loads at each change, as the supervisor does. A line's `msg` is what `describe` says, or the error. */
export async function follow({ loader }, describe = (manifest) => JSON.stringify(configOf(manifest))) {
  const loads = new Lines();
  await loader.watch(async () => loads.push({ msg: await loader.load().then(describe, (error) => error.message) }));
  return loads;
}
