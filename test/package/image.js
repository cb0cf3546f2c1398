// Carries out a Dockerfile without an engine. Each stage is an overlay on this machine's Debian, which stands in for the
// base image, and each command runs inside it with PID and mount namespaces of its own. Nothing reaches the machine's files.
import { cpSync, mkdirSync, mkdtempSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { execa } from 'execa';
import { copyNode } from '../support/node.js';

const PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
const DEVICES = { null: 3, zero: 5, random: 8, urandom: 9 };

/** Mounts layers, the topmost first, at a new folder of `work`. With `writable`, changes go to a new layer. */
export async function mountLayers(work, layers, { writable }) {
  const folder = mkdtempSync(join(work, 'layer-'));
  const [root, upper, scratch] = ['root', 'upper', 'scratch'].map((name) => join(folder, name));
  for (const path of [root, upper, scratch]) mkdirSync(path, { mode: 0o755 });
  const options = [`lowerdir=${layers.join(':')}`, ...(writable ? [`upperdir=${upper}`, `workdir=${scratch}`] : [])];
  await execa('mount', ['-t', 'overlay', '-o', options.join(), 'overlay', root]);
  await execa('mount', ['-t', 'tmpfs', 'tmpfs', join(root, 'tmp')]);
  await execa('mount', ['-t', 'tmpfs', '-o', 'mode=755', 'tmpfs', join(root, 'dev')]);
  for (const [name, minor] of Object.entries(DEVICES)) {
    await execa('mknod', ['-m', '666', join(root, 'dev', name), 'c', '1', String(minor)]);
  }
  return { root, layers: writable ? [upper, ...layers] : layers };
}

/** The command line that runs `command` as PID 1 in a stage or a container. */
export function inside({ root, workdir, user }, command) {
  const [uid, gid] = user.split(':');
  const place = ['--root', root, '--wd', workdir, '--setuid', uid, '--setgid', gid];
  return ['unshare', '--pid', '--fork', '--mount-proc', ...place, ...command];
}

async function run(stage, script) {
  const [file, ...args] = inside(stage, ['/bin/sh', '-c', script]);
  // The machine's variables say how its package registries are reached.
  await execa(file, args, { env: { NODE_ENV: undefined, ...stage.env }, stdin: 'ignore', timeout: 900_000 });
}

const emptyStage = (mounted) => ({ ...mounted, workdir: '/', user: '0:0', env: { PATH } });

/** Like the official image, it has this Node in /usr/local/bin, and no tini. */
export async function baseLayers(work) {
  const base = emptyStage(await mountLayers(work, ['/'], { writable: true }));
  copyNode(join(base.root, 'usr/local'));
  await run(base, 'dpkg --purge --force-depends tini');
  await execa('umount', ['--recursive', base.root]);
  return base.layers;
}

function ignoredBy(context) {
  const patterns = readFileSync(join(context, '.dockerignore'), 'utf8').trim().split('\n');
  const wildcards = { '**/': '(.*/)?', '*': '[^/]*', '.': '\\.' };
  const ignored = new RegExp(`^(${patterns.join('|').replace(/\*\*\/|[*.]/g, (mark) => wildcards[mark])})$`);
  return (path) => ignored.test(relative(context, path));
}

function copy(stage, words, from, ignored) {
  const target = words.at(-1);
  for (const source of words.slice(0, -1).map((word) => join(from, word))) {
    const into = !statSync(source).isDirectory() && target.endsWith('/') ? basename(source) : '';
    const destination = join(stage.root, resolve(stage.workdir, target), into);
    mkdirSync(dirname(destination), { recursive: true });
    cpSync(source, destination, { recursive: true, verbatimSymlinks: true, filter: (path) => !ignored(path) });
  }
}

/** Builds the Dockerfile in `context`, and resolves with its last stage. `work` is the mount point of a tmpfs. */
export async function buildImage(context, work, base) {
  const stages = new Map();
  let stage;
  const instructions = {
    async FROM(text) {
      const [, image, name] = /^(\S+)(?: AS (\S+))?$/.exec(text);
      if (!/^node:\d+-\w+-slim$/.test(image)) throw new Error(`Nothing stands in for the image ${image}`);
      stage = emptyStage(await mountLayers(work, base, { writable: true }));
      stages.set(name, stage);
    },
    WORKDIR(text) {
      stage.workdir = resolve(stage.workdir, text);
      mkdirSync(join(stage.root, stage.workdir), { recursive: true });
    },
    COPY(text) {
      const [, from, paths] = /^(?:--from=(\S+) )?([^-].*)$/.exec(text);
      if (from) copy(stage, paths.split(' '), stages.get(from).root, () => false);
      else copy(stage, paths.split(' '), context, ignoredBy(context));
    },
    RUN: (text) => run(stage, text),
    ENV: (text) => Object.assign(stage.env, Object.fromEntries(text.split(' ').map((pair) => pair.split('=')))),
    USER: (user) => Object.assign(stage, { user }),
    VOLUME: (volume) => Object.assign(stage, { volume }),
    EXPOSE: (port) => Object.assign(stage, { port }),
    HEALTHCHECK: (text) => Object.assign(stage, { healthcheck: JSON.parse(text.replace(/.* CMD /, '')) }),
    ENTRYPOINT: (text) => Object.assign(stage, { entrypoint: JSON.parse(text) }),
    CMD: (text) => Object.assign(stage, { cmd: JSON.parse(text) }),
  };
  const lines = readFileSync(join(context, 'Dockerfile'), 'utf8').replaceAll('\\\n', '').split('\n');
  for (const line of lines.filter((each) => each !== '' && !each.startsWith('#'))) {
    const [, name, text] = /^(\S+) (.*)$/.exec(line);
    if (!Object.hasOwn(instructions, name)) throw new Error(`The instruction ${name} is not supported here`);
    await instructions[name](text);
  }
  await execa('umount', ['--recursive', stage.root]);
  return stage;
}
