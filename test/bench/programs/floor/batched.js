// A raw port that sends the calls of one tick as one message.
import { matcher } from './port.js';

export { serve } from './port.js';

export function connect(port) {
  let batch = [];
  const flush = () => {
    port.postMessage(batch);
    batch = [];
  };
  const { echo, settle } = matcher((call) => batch.push(call) === 1 && process.nextTick(flush));
  port.on('message', (answers) => answers.forEach(settle));
  return { echo };
}
