import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parentPort, workerData } from 'node:worker_threads';
import { findUpward } from '../find.ts';
import type { FeederJob } from './feeder.ts';

const { file, input } = workerData as FeederJob;

if (/\.[cm]?ts$/.test(file)) {
  (await import('tsx/cjs/api')).register();
  (await import('tsx/esm/api')).register({ tsconfig: findUpward(dirname(file), ['tsconfig.json']) ?? false });
}
const { default: exported } = await import(pathToFileURL(file).href);
const feeder = exported?.__esModule ? exported.default : exported;
const values = await (typeof feeder === 'function' ? feeder(input) : feeder);
if (typeof values !== 'object' || values === null || Array.isArray(values)) {
  throw new Error("a feeder's default export must be an object, or a function that returns one");
}
// The thread is terminated once it has answered, and output still on its way would be lost.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
parentPort?.postMessage(JSON.stringify(values));
