import { lstatSync, readlinkSync, statSync } from 'node:fs';
import { basename, dirname, join, parse, resolve, sep } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { type FSWatcher, watch } from 'chokidar';
import { messageOf } from '../common/errors.ts';
import type { ChangeTracker } from './changes.ts';
import { fingerprintOf, readContent } from './files.ts';

const QUIET_TIME = 100;
const SWEEP_INTERVAL = 5000;
const MAX_LINKS = 40;

/** The directory entries that decide what `path` reads as: each link on the way, then the file or what is missing. */
function trail(path: string, links = 0): string[] {
  const { root } = parse(path);
  const names = path.slice(root.length).split(sep);
  let entry = root;
  for (const [index, name] of names.entries()) {
    entry = join(entry, name);
    try {
      if (!lstatSync(entry).isSymbolicLink()) continue;
      const target = resolve(dirname(entry), readlinkSync(entry), ...names.slice(index + 1));
      return links < MAX_LINKS ? [entry, ...trail(target, links + 1)] : [entry];
    } catch {
      break;
    }
  }
  return [entry];
}

function identityOf(directory: string): string {
  try {
    const { ino, birthtimeMs } = statSync(directory);
    return `${ino}:${birthtimeMs}`;
  } catch {
    return 'missing';
  }
}

/**
 * Watches the directories that hold some files, and not the files, which a rename or a swapped link would replace.
 * An event only prompts a look at the content. So does a slow sweep, for file systems that send no events.
 */
export class FileWatcher {
  readonly #files: ReadonlyMap<string, ChangeTracker>;
  readonly #onChange: () => void;
  readonly #warn: (message: string) => void;
  readonly #sweep: NodeJS.Timeout;
  #quiet: NodeJS.Timeout | undefined;
  #watcher: FSWatcher | undefined;
  #layout = '';
  #lastLook: string[] = [];
  #queue: Promise<void> = Promise.resolve();
  #closed = false;

  constructor(
    files: ReadonlyMap<string, ChangeTracker>,
    onChange: () => void,
    warn: (message: string) => void,
    sweepInterval = SWEEP_INTERVAL,
  ) {
    this.#files = files;
    this.#onChange = onChange;
    this.#warn = warn;
    this.#sweep = setInterval(() => this.#quiet ?? this.#look(), sweepInterval).unref();
  }

  /** Follows the files to where they are now. */
  refresh(): Promise<void> {
    this.#queue = this.#queue.then(() => this.#arm()).catch((error) => this.#report(error));
    return this.#queue;
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#sweep);
    clearTimeout(this.#quiet);
    await this.#queue;
    await this.#watcher?.close();
  }

  async #arm(): Promise<void> {
    const entries = [...new Set([...this.#files.keys()].flatMap((file) => trail(file)))];
    const directories = [...new Set(entries.map((entry) => dirname(entry)))];
    const layout = JSON.stringify([entries, directories.map(identityOf)]);
    if (this.#closed || layout === this.#layout) return;
    this.#layout = layout;
    await this.#watcher?.close();
    const wanted = new Set([...entries, ...directories]);
    const names = new Set([...wanted].map((path) => basename(path)));
    const ignored = (path: string): boolean => !wanted.has(resolve(path));
    const watcher = watch(directories, {
      depth: 0,
      ignored,
      ignoreInitial: true,
      followSymlinks: false,
      atomic: false,
    });
    this.#watcher = watcher;
    watcher.on('all', () => this.#prompt());
    // chokidar folds quick successive changes into one event, and the last of them must not be lost.
    watcher.on('raw', (_event, path) => (!path || names.has(basename(path))) && this.#prompt());
    await new Promise<void>((ready) => {
      watcher.on('ready', ready).on('error', (error) => {
        this.#report(error);
        ready();
      });
    });
    // Whatever changed before this moment sent no event.
    this.#prompt();
  }

  #prompt(): void {
    if (this.#closed) return;
    clearTimeout(this.#quiet);
    this.#quiet = setTimeout(() => this.#look(), QUIET_TIME);
  }

  #look(): void {
    this.#quiet = undefined;
    const look = [...this.#files.keys()].map((file) => fingerprintOf(readContent(file)));
    const settled = isDeepStrictEqual(look, this.#lastLook);
    this.#lastLook = look;
    void this.refresh();
    // A look can fall in the middle of a save whose event has yet to arrive, so a second one must agree.
    if (!settled) {
      this.#prompt();
      return;
    }
    const changed = [...this.#files.values()].filter((tracker, index) => tracker.changed(look[index] as string));
    if (changed.length > 0) this.#onChange();
  }

  #report(error: unknown): void {
    this.#warn(`cannot watch the manifest's files, so changes take a few seconds to be seen: ${messageOf(error)}`);
  }
}
