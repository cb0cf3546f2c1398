import * as assert from 'uvu/assert';
import { clusterSuite } from '../cluster/support.js';
import { follow, read } from '../docs/follow.js';
import { startNats } from '../support/servers.js';
import { copyOfExample } from './support.js';

const test = clusterSuite('the example on two machines');

test('the commands in the manual split it, unchanged, across two processes', async () => {
  const [{ dir, port }, nats] = [await copyOfExample(), await startNats()];
  const page = read('docs/cluster.md').replace(/3000|4222/g, (usual) => (usual === '3000' ? port : nats.port));
  assert.is(await follow(page, dir, { PORT: String(port) }), 7);
});

test.run();
