import { request } from '../../control/client.ts';
import { print } from '../output.ts';
import type { Invocation } from '../program.ts';
import { runningAt } from '../target.ts';
import { counted, plain } from '../text/terminal.ts';

export default async function scale({ target }: Invocation, module: string, replicas: number): Promise<void> {
  await request(runningAt(target), 'scale', { module, replicas });
  await print(`${plain(module)} has ${counted(replicas, 'replica')}`);
}
