import { chmodSync, chownSync, mkdirSync, renameSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import * as assert from 'uvu/assert';
import { addressOf, checkDirectory } from '../../supervisor/control/address.ts';
import { project } from '../support/project.js';
import { suite } from '../support/suite.js';

const test = suite('control address');
const create = { create: true };

function relink(target, link) {
  symlinkSync(target, `${link}.new`);
  renameSync(`${link}.new`, link);
}

test('each manifest has its own socket, by whatever route, and after it is deleted', () => {
  const dir = project({ 'a/svc.yaml': '', 'b/svc.yaml': '' });
  const paths = (file) => addressOf(join(dir, file), { XDG_RUNTIME_DIR: dir }).paths;
  symlinkSync('a', join(dir, 'link'));
  const [socket] = paths('a/svc.yaml');
  assert.is(dirname(socket), join(dir, 'svc'));
  assert.is(paths('link/svc.yaml')[0], socket);
  assert.is.not(paths('b/svc.yaml')[0], socket);
  assert.is.not(paths('a/other.yaml')[0], socket);
  rmSync(join(dir, 'a'), { recursive: true });
  assert.equal(paths('a/svc.yaml'), [socket]);
});

test('the swap of a link does not lose the socket', () => {
  const dir = project({ '..1/svc.yaml': '', '..1/sub/svc.yaml': '', '..2/sub/svc.yaml': '', 'v1/x': '', 'v2/x': '' });
  const paths = (file) => addressOf(join(dir, file), { XDG_RUNTIME_DIR: dir }).paths;
  relink('..1', join(dir, '..data'));
  relink('..data/svc.yaml', join(dir, 'svc.yaml'));
  relink('..data/sub', join(dir, 'sub'));
  relink('v1', join(dir, 'current'));
  const before = [paths('svc.yaml'), paths('sub/svc.yaml')];
  const release = paths('current/svc.yaml');
  relink('..2', join(dir, '..data'));
  relink('v2', join(dir, 'current'));
  assert.equal([paths('svc.yaml'), paths('sub/svc.yaml')], before);
  assert.equal(paths('..2/sub/svc.yaml'), before[1]);
  assert.ok(paths('current/svc.yaml').some((path) => release.includes(path)));
});

test('SVC_SOCKET needs no manifest, and a path that is too long is refused', () => {
  assert.is(addressOf(undefined, {}), undefined);
  assert.equal(addressOf(undefined, { SVC_SOCKET: 'x.sock' }).paths, [join(process.cwd(), 'x.sock')]);
  assert.throws(() => addressOf(undefined, { SVC_SOCKET: `/${'é'.repeat(60)}` }), /longer than \d+ bytes. SVC_SOCKET/);
});

test('the default directory is private, and no link', () => {
  const dir = project();
  const address = addressOf(join(dir, 'svc.yaml'), { XDG_RUNTIME_DIR: dir });
  checkDirectory(address, create);
  assert.is(statSync(join(dir, 'svc')).mode & 0o777, 0o700);
  chmodSync(join(dir, 'svc'), 0o750);
  assert.throws(() => checkDirectory(address, create), /its mode is 750/);
  rmSync(join(dir, 'svc'), { recursive: true });
  symlinkSync(dir, join(dir, 'svc'));
  assert.throws(() => checkDirectory(address, { create: false }), /symbolic link/);
});

test('a chosen directory may be shared if it is sticky', () => {
  const shared = join(project(), 'shared');
  const address = addressOf(undefined, { SVC_SOCKET: join(shared, 'svc.sock') });
  mkdirSync(shared);
  chmodSync(shared, 0o1777);
  checkDirectory(address, create);
  chmodSync(shared, 0o777);
  assert.throws(() => checkDirectory(address, create), /anyone may replace/);
});

test.needs(process.geteuid() === 0, 'root')("another user's directory is not used", () => {
  const dir = project({ 'svc/x': '' });
  chownSync(join(dir, 'svc'), 54321, 54321);
  assert.throws(() => checkDirectory(addressOf('svc.yaml', { XDG_RUNTIME_DIR: dir }), create), /user 54321/);
  assert.not.match(addressOf('svc.yaml', { XDG_RUNTIME_DIR: join(dir, 'svc') }).paths[0], dir);
});

test.run();
