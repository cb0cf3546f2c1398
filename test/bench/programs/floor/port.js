// The least that a call can be: one message each way, with an id to match them.
import { small } from '../work.js';

/** `send([id, value])` sends a call, and `settle([id, value])` takes its answer. */
export function matcher(send) {
  const pending = new Map();
  let lastId = 0;
  return {
    echo: (value) =>
      new Promise((resolve) => {
        pending.set(++lastId, resolve);
        send([lastId, value]);
      }),
    settle([id, value]) {
      pending.get(id)(value);
      pending.delete(id);
    },
  };
}

export function serve(port) {
  port.on('message', (message) => {
    if (typeof message !== 'number') port.postMessage(message);
    else for (let id = 0; id < message; id++) port.postMessage(small(id));
  });
}

export function connect(port) {
  const { echo, settle } = matcher((message) => port.postMessage(message));
  let arrived = [];
  let wake;
  port.on('message', (message) => {
    if (Array.isArray(message)) return settle(message);
    arrived.push(message);
    wake();
  });
  async function* items(length) {
    port.postMessage(length);
    for (let left = length; left > 0; ) {
      if (arrived.length === 0) {
        await new Promise((resolve) => {
          wake = resolve;
        });
      }
      const taken = arrived;
      arrived = [];
      left -= taken.length;
      for (const item of taken) yield item;
    }
  }
  return { echo, items };
}
