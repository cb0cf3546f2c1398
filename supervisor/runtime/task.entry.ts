import { parentPort } from 'node:worker_threads';
import { workerData } from 'piscina';
import { Credit } from './credit.ts';
import { importFile } from './load.ts';
import { WorkerLogs } from './log.ts';
import type { BuiltFiles } from './protocol.ts';

export interface TaskData {
  file: string;
  built: BuiltFiles;
  credit: SharedArrayBuffer;
}

const { file, built, credit: memory } = workerData as TaskData;
const credit = new Credit(memory);
new WorkerLogs((message) => {
  credit.take(message);
  parentPort?.postMessage(message);
}, 'info').captureOutput();

export default async function run({ name, input }: { name: string; input: unknown }): Promise<unknown> {
  const task = (await importFile(file, built))[name];
  if (typeof task !== 'function') throw new TypeError(`${file} has no function as its "${name}" export`);
  return task(input);
}
