import { request } from '../../control/client.ts';
import { print } from '../output.ts';
import type { Invocation } from '../program.ts';
import { runningAt } from '../target.ts';
import { table } from '../text/table.ts';
import { json, plain } from '../text/terminal.ts';

const DONE = {
  start: 'started',
  stop: 'stopped',
  restart: 'restarted',
  reload: 'reloaded',
  scale: 'scaled',
  update: 'updated',
};

export default async function reload({
  target,
  options,
}: Invocation<{ dryRun?: boolean; json?: boolean }>): Promise<void> {
  const dryRun = options.dryRun === true;
  const result = await request(runningAt(target), 'reload', { dryRun });
  if (options.json) return print(json(result));
  const lines = [
    ...table(
      result.changes.map(({ module, action, reason }) => [dryRun ? `would ${action}` : DONE[action], module, reason]),
    ),
    ...result.ignored.map((setting) => plain(`${setting} changed, and takes effect when svc starts again`)),
  ];
  await print(lines.join('\n') || 'nothing to change');
}
