import { request } from '../../control/client.ts';
import type { Invocation } from '../program.ts';
import { PROMPT_ANSWER, runningAt } from '../target.ts';
import { plain } from '../text/terminal.ts';

export default async function health({ target }: Invocation): Promise<number> {
  const { healthy, state, modules } = await request(runningAt(target), 'status', {}, PROMPT_ANSWER);
  const down = modules
    .filter((module) => module.essential && !['running', 'completed', 'disabled'].includes(module.state))
    .map((module) => `${module.name} is ${module.state}`);
  const causes = state === 'running' ? down : [`the application is ${state}`];
  // Not `print`, which exits 0 when nobody reads: here the exit code is the answer.
  process.stdout.write(healthy ? 'healthy\n' : `unhealthy: ${plain(causes.join(', '))}\n`);
  return healthy ? 0 : 1;
}
