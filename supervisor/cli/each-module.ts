import { request } from '../control/client.ts';
import { runningAt, type Target } from './target.ts';
import { plain } from './text/terminal.ts';

const DONE = { start: 'started', stop: 'stopped', restart: 'restarted' };

/** Acts on modules of the running application, one after the other, up to the first failure. */
export async function eachModule(target: Target, action: keyof typeof DONE, modules: string[]): Promise<void> {
  for (const module of modules) {
    await request(runningAt(target), action, { module });
    // Not `print`: a reader that has gone must not leave the remaining modules as they are.
    process.stdout.write(`${plain(module)} ${DONE[action]}\n`);
  }
}
