// Plain NATS request and reply, with JSON. Usage: node nats.js <url> serve|call
import { connect } from '@nats-io/transport-node';
import { measure, report } from '../work.js';

const [servers, role] = process.argv.slice(2);
const nats = await connect({ servers });
if (role === 'serve') {
  nats.subscribe('echo', { queue: 'echo', callback: (_, message) => message.respond(JSON.stringify(message.json())) });
  await nats.flush();
  report(0);
} else {
  await measure({
    echo: async (value) => (await nats.request('echo', JSON.stringify(value), { timeout: 30_000 })).json(),
  });
}
