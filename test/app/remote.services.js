import * as assert from 'uvu/assert';
import { clusterSuite, site } from '../cluster/support.js';
import { write } from '../support/project.js';

const test = clusterSuite('a module on another machine');

test('cannot be controlled from here, and stays there when a reload drops the cluster', async () => {
  const { dir, machine } = await site({ top: { liveReload: false } });
  const [driver] = await Promise.all([machine('front', 'driver'), machine('back', 'worker')]);
  const requests = [['stop'], ['start'], ['restart'], ['scale', '2']];
  const results = await Promise.all(requests.map(([verb, ...rest]) => driver.run(verb, 'worker', ...rest)));
  for (const { exitCode, stderr } of results) {
    assert.is(exitCode, 2);
    assert.match(stderr, 'module "worker" runs on another machine');
  }

  write(dir, {
    'svc.yaml': { name: 'plant', liveReload: false, modules: { worker: './worker.js', driver: './driver.js' } },
  });
  assert.equal(JSON.parse((await driver.run('reload', '--json')).stdout), { changes: [], ignored: ['cluster'] });
  await driver.waitFor(/"cluster" has changed, but keeps its old value/);
  assert.equal(await driver.call('driver.call', 'work', 1), { machine: 'back', n: 1 });
});

test.run();
