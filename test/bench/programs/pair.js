// Two threads joined by a port, one calling the other. Usage: node pair.js <a file that exports serve and connect>
import { isMainThread, MessageChannel, Worker, workerData } from 'node:worker_threads';
import { measure } from './work.js';

if (isMainThread) {
  const { port1, port2 } = new MessageChannel();
  for (const port of [port1, port2]) {
    const data = { library: process.argv[2], port, calls: port === port1 };
    new Worker(new URL(import.meta.url), { workerData: data, transferList: [port] });
  }
} else {
  const { library, port, calls } = workerData;
  const { serve, connect } = await import(library);
  if (calls) await measure(connect(port));
  else serve(port);
}
