import { type Context, type Remote, withOptions } from 'svc-supervisor';
import { resuming } from '../support/resume.ts';
import type { JobDefinition } from './definition.ts';
import type { SchedulerService } from './service.ts';

/** In `init`: keeps a job scheduled for as long as the module runs, also across restarts of the scheduler. */
export function schedule(
  ctx: Pick<Context, 'onStart' | 'background' | 'signal'>,
  service: Remote<SchedulerService>,
  name: string,
  job: JobDefinition,
): void {
  const { signal } = ctx;
  const hold = (): PromiseLike<AsyncIterable<never>> => withOptions(service, { signal }).hold(name, job);
  // In a start hook, so that a bad job fails the start, and a command schedules nothing.
  ctx.onStart(async () => {
    const held = await hold();
    ctx.background(`schedule ${name}`, () => resuming(held, hold, signal).next());
  });
}
