import * as assert from 'uvu/assert';
import { answeredBy, clusterSuite, site } from './support.js';

const test = clusterSuite('machines that come and go');
const NAMES = ['a', 'b', 'c'];

/** Three machines that run the worker, and a fourth that calls them. */
async function plant() {
  const place = await site();
  const [driver, ...workers] = await Promise.all([
    place.machine('front', 'driver'),
    ...NAMES.map((name) => place.machine(name, 'worker')),
  ]);
  return { ...place, driver, workers };
}

test('machines share the calls, and rolling all three under load fails none', async () => {
  const { driver, workers, machine } = await plant();
  await driver.call('driver.begin', 'work');
  await answeredBy(driver, 'before', NAMES);
  assert.equal(Object.keys(await driver.call('driver.spread', 2000)).sort(), NAMES);
  for (const [index, old] of workers.entries()) {
    assert.is(await old.stop(), 0);
    await machine(`new-${index}`, 'worker');
    await answeredBy(driver, `roll ${index}`, [`new-${index}`]);
  }
  const { errors, mixedUp } = await driver.call('driver.end');
  assert.equal({ errors, mixedUp }, { errors: {}, mixedUp: 0 });
});

test('replacing the only machine fails no call: they wait for the next', async () => {
  const { machine } = await site();
  const [driver, only] = await Promise.all([machine('front', 'driver'), machine('a', 'worker')]);
  await driver.call('driver.begin', 'work');
  await answeredBy(driver, 'before', ['a']);
  assert.is(await only.stop(), 0);
  await machine('b', 'worker');
  await answeredBy(driver, 'after', ['b']);
  assert.equal((await driver.call('driver.end')).errors, {});
});

test('the calls of a killed machine settle, and the others carry on', async () => {
  const { driver, workers } = await plant();
  await driver.call('driver.begin', 'work');
  await answeredBy(driver, 'before', NAMES);
  await driver.call('driver.hold', 300);
  await workers[0].waitFor('holding');
  await workers[0].stop('SIGKILL');
  assert.is((await driver.waitFor('hold failed')).code, 'SVC_CRASHED');
  await answeredBy(driver, 'after', ['b', 'c']);
  // `end` waits for every call, so one that was left to its deadline would show as SVC_TIMEOUT.
  const { errors, mixedUp } = await driver.call('driver.end');
  assert.equal({ ...errors, SVC_CRASHED: 0, mixedUp }, { SVC_CRASHED: 0, mixedUp: 0 });
  assert.ok((errors.SVC_CRASHED ?? 0) <= 16, 'only calls that were in flight may fail');
  assert.equal(workers[1].lines.filter('released'), []);
});

test('idempotent calls outlive a killed machine, and one that freezes', async () => {
  const { driver, workers } = await plant();
  await driver.call('driver.begin', 'find');
  await answeredBy(driver, 'before', NAMES);
  await workers[0].stop('SIGKILL');
  await answeredBy(driver, 'killed', ['b', 'c']);
  workers[1].child.kill('SIGSTOP');
  assert.equal((await driver.call('driver.end')).errors, {});
  assert.equal(await driver.call('driver.spread', 200), { c: 200 });
  workers[1].child.kill('SIGCONT');
  await driver.call('driver.begin', 'find');
  await answeredBy(driver, 'thawed', ['b', 'c']);
  assert.equal((await driver.call('driver.end')).errors, {});
});

test('a stream fails when its machine is killed, and a killed caller releases its calls', async () => {
  const { machine } = await site();
  const [driver, first] = await Promise.all([machine('front', 'driver'), machine('a', 'worker')]);
  await driver.call('driver.drain');
  await driver.waitFor('streaming');
  await first.stop('SIGKILL');
  assert.is((await driver.waitFor('stream failed')).code, 'SVC_CRASHED');
  const second = await machine('b', 'worker');
  await driver.call('driver.hold', 1);
  await second.waitFor('holding');
  await driver.stop('SIGKILL');
  await second.waitFor('released');
});

test('losing the server crashes nothing, and calls work again when it returns', async () => {
  const { driver, workers, nats } = await plant();
  await driver.call('driver.begin', 'work');
  await answeredBy(driver, 'before', NAMES);
  await nats.kill();
  for (const app of [driver, ...workers]) await app.waitFor(/connection to NATS is lost/);
  assert.equal(await workers[0].call('worker.work', 1), { machine: 'a', n: 1 }, 'a local call needs no server');
  await nats.start();
  await answeredBy(driver, 'after', NAMES);
  const { errors, mixedUp } = await driver.call('driver.end');
  assert.equal({ ...errors, SVC_CRASHED: 0, mixedUp }, { SVC_CRASHED: 0, mixedUp: 0 });
  assert.ok((errors.SVC_CRASHED ?? 0) <= 16, 'only calls that were in flight may fail');
  for (const app of [driver, ...workers]) {
    assert.equal(app.lines.filter({ event: 'crash' }), []);
    assert.is(await app.stop(), 0);
  }
});

test.run();
