// Times the start of one bare worker, in a process that has started one before.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { report, SETTLE } from '../work.js';

const start = () => once(new Worker(new URL('bare.js', import.meta.url)), 'message');
await start();
await sleep(SETTLE);
const began = performance.now();
await start();
report(performance.now() - began);
