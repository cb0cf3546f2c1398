import { linkSync, mkdirSync, readdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { mock } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import * as assert from 'uvu/assert';
import { ChangeTracker } from '../../supervisor/manifest/changes.ts';
import { fingerprintOf, readContent } from '../../supervisor/manifest/files.ts';
import { FileWatcher } from '../../supervisor/manifest/watch.ts';
import { Lines } from '../support/cli.js';
import { project, write } from '../support/project.js';
import { cleanup, suite } from '../support/suite.js';
import { follow, open } from './support.js';

const test = suite('watching files');
const manifest = (n, rest = '') => `${rest}\nmodules:\n  a: { module: ./a.js, config: { n: ${n} } }\n`;
const NO_SWEEP = 2 ** 31 - 1;

/** Watches one file by events alone, unless a sweep is asked for. Each line is the file's content at a change. */
async function watchFile(file, sweep = NO_SWEEP) {
  const tracker = new ChangeTracker();
  tracker.loaded('not read yet', false);
  const seen = new Lines();
  const onChange = () => seen.push({ msg: fingerprintOf(readContent(file)) });
  const watcher = new FileWatcher(new Map([[file, tracker]]), onChange, assert.unreachable, sweep);
  cleanup(() => watcher.close());
  await watcher.refresh();
  await seen.waitFor(() => true);
  return seen;
}

function relink(dir, name, target) {
  symlinkSync(target, join(dir, `${name}.tmp`));
  renameSync(join(dir, `${name}.tmp`), join(dir, name));
}

test('survives saves by rename, deletion, and quick writes', async () => {
  const dir = project({ 'conf/f': '0' });
  const file = join(dir, 'conf/f');
  const seen = await watchFile(file);
  for (const n of [1, 2]) {
    writeFileSync(`${file}~`, `${n}`);
    renameSync(`${file}~`, file);
    await seen.waitFor(`=${n}`);
  }
  rmSync(file);
  await seen.waitFor('does not exist');
  writeFileSync(file, '3');
  await seen.waitFor('=3');
  writeFileSync(file, '4');
  await sleep(20);
  writeFileSync(file, '5');
  await seen.waitFor('=5');
  rmSync(join(dir, 'conf'), { recursive: true });
  await seen.waitFor('does not exist', 2);
  write(dir, { 'conf/f': '6' });
  await seen.waitFor('=6');
  rmSync(join(dir, 'conf'), { recursive: true });
  write(dir, { 'conf/f': '7' });
  await seen.waitFor('=7');
  write(dir, { 'conf/f': '8' });
  await seen.waitFor('=8');
});

test('follows a ConfigMap, and a link above the directory', async () => {
  const dir = project({ 'one/..0/f': '0', 'two/f': 'two' });
  const volume = join(dir, 'one');
  symlinkSync('..0', join(volume, '..data'));
  symlinkSync('..data/f', join(volume, 'f'));
  symlinkSync('one', join(dir, 'current'));
  const seen = await watchFile(join(dir, 'current/f'));
  for (const n of [1, 2, 3]) {
    write(volume, { [`..${n}/f`]: `${n}` });
    relink(volume, '..data', `..${n}`);
    if (n > 1) rmSync(join(volume, `..${n - 1}`), { recursive: true });
    await seen.waitFor(`=${n}`);
  }
  relink(dir, 'current', 'two');
  await seen.waitFor('=two');
  write(dir, { 'two/f': 'edited' });
  await seen.waitFor('=edited');
});

test('the sweep sees a change that sends no event', async () => {
  const dir = project({ 'a/f': '0' });
  mkdirSync(join(dir, 'b'));
  linkSync(join(dir, 'a/f'), join(dir, 'b/f'));
  const seen = await watchFile(join(dir, 'a/f'), 50);
  writeFileSync(join(dir, 'b/f'), '1');
  await seen.waitFor('=1');
});

test('a look that falls in the middle of a save does not report the half-written file', () => {
  const file = join(project({ f: 'old' }), 'f');
  const tracker = new ChangeTracker();
  tracker.loaded('=old', false);
  const seen = [];
  const onChange = () => seen.push(fingerprintOf(readContent(file)));
  const sweep = 1000;
  mock.timers.enable({ apis: ['setTimeout', 'setInterval'] });
  try {
    const watcher = new FileWatcher(new Map([[file, tracker]]), onChange, assert.unreachable, sweep);
    writeFileSync(file, 'ha');
    mock.timers.tick(sweep);
    writeFileSync(file, 'half and half');
    for (let looks = 0; looks < 3; looks++) mock.timers.tick(sweep);
    const closed = watcher.close();
    cleanup(() => closed);
  } finally {
    mock.timers.reset();
  }
  assert.equal(seen, ['=half and half']);
});

test('covers every layer, and what changed before it began', async () => {
  const app = open({ 'svc.yaml': manifest(0) });
  await app.loader.load();
  write(app.dir, { 'svc.yaml': manifest(1) });
  const loads = await follow(app);
  await loads.waitFor('{"n":1}');
  const steps = [
    [{ 'svc.yaml': manifest(2).slice(0, -8) }, /invalid YAML/],
    [{ 'svc.yaml': manifest('"${N}"') }, /N is not set/],
    [{ '.env': 'N=3' }, '{"n":"3"}'],
    [{ 'svc.yaml': manifest('"${file:keys/n}"') }, /keys\/n does not exist/],
    [{ 'keys/n': '4' }, '{"n":"4"}'],
    [{ 'svc.development.yaml': manifest(5, 'sources: [{ file: more.yaml, optional: true }]') }, '{"n":5}'],
    [{ 'more.yaml': manifest(6) }, '{"n":6}'],
  ];
  for (const [files, result] of steps) {
    write(app.dir, files);
    await loads.waitFor(result);
  }
});

test('a load does not use up a change, and a change is reported once', () => {
  const tracker = new ChangeTracker();
  tracker.loaded('a', false);
  assert.not(tracker.changed('a'));
  tracker.loaded('b', true);
  assert.equal([tracker.changed('b'), tracker.changed('b')], [true, false]);
  tracker.loaded('c', true);
  assert.ok(tracker.changed('b'));
});

test.needs(process.platform === 'linux', 'Linux')(
  'watches no directory tree, and close releases everything',
  async () => {
    const watches = () =>
      readdirSync('/proc/self/fdinfo')
        .map((fd) => String(readContent(`/proc/self/fdinfo/${fd}`).bytes))
        .join('')
        .match(/^inotify wd/gm)?.length ?? 0;
    const tree = Object.fromEntries(Array.from({ length: 20 }, (_, n) => [`src/${n}/f`, '']));
    const { loader } = open({ 'svc.yaml': manifest(0), ...tree });
    await loader.load();
    const before = watches();
    await loader.watch(() => {});
    assert.ok([1, 2].includes(watches() - before), `${watches() - before} watches`);
    await loader.close();
    assert.is(watches(), before);
  },
);

test.run();
