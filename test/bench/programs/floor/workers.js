// Starts bare workers, all at once. Usage: node workers.js <count>
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

const start = () => once(new Worker(new URL('bare.js', import.meta.url)), 'message');
await Promise.all(Array.from({ length: Number(process.argv[2]) }, start));
console.log('BENCH 0');
