// The work that every contender does, and the clock that times it.
import { setTimeout as sleep } from 'node:timers/promises';

const WARM_UP = 1500;
const DURATION = 1000;
/** Before a crash, so that nothing is still starting. */
export const SETTLE = 1000;

export const job = JSON.parse(process.env.BENCH_JOB ?? '{}');

export const small = (id) => ({ id, name: 'widget', price: 9.5, tags: ['a', 'b'] });

export function report(value) {
  console.log(`BENCH ${value}`);
}

/** `step(end)` works until that time, and resolves with how much it did. */
async function rateOf(step) {
  await step(performance.now() + WARM_UP);
  const began = performance.now();
  const count = await step(began + DURATION);
  return (count * 1000) / (performance.now() - began);
}

function calls({ echo }) {
  const bytes = job.bytes && Buffer.alloc(job.bytes, 1);
  return rateOf(async (end) => {
    let count = 0;
    let over = false;
    const lane = async () => {
      while (!over) {
        const id = count++;
        const reply = await echo(bytes ? { id, bytes } : small(id));
        if (reply.id !== id) throw new Error(`call ${id} was answered with ${reply.id}`);
        if (id % 16 === 0) over = performance.now() >= end;
      }
    };
    await Promise.all(Array.from({ length: job.inFlight }, lane));
    return count;
  });
}

function stream({ items }) {
  const length = 20_000;
  return rateOf(async (end) => {
    let count = 0;
    while (performance.now() < end) {
      for await (const item of items(length)) {
        if (item.id !== count++ % length) throw new Error(`item ${item.id} is out of order`);
      }
    }
    return count;
  });
}

async function crash({ echo, exit }) {
  await echo(small(0));
  await sleep(SETTLE);
  const began = performance.now();
  let timer;
  await new Promise((answered) => {
    const ask = () => echo(small(1)).then(answered, () => {});
    exit().catch(ask);
    // For a contender that refuses calls while the provider is down, or leaves them to time out.
    timer = setInterval(ask, 20);
  });
  clearInterval(timer);
  return performance.now() - began;
}

/** Does the job through a contender's proxy, and reports the figure. */
export async function measure(provider) {
  report(await { calls, stream, crash }[job.work](provider));
}
