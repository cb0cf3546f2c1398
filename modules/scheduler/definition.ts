import { z } from 'zod';
import { duration } from '../support/quantities.ts';

/** When to call what. Durations are milliseconds, or text such as `10s`. */
export type JobDefinition = (
  | { cron: string; timezone?: string; every?: never }
  | { every: number | string; cron?: never; timezone?: never }
) & {
  /** `service.method` */
  call: string;
  args?: readonly unknown[];
  timeout?: number | string;
};

function isTimeZone(timeZone: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat('en', { timeZone }));
  } catch {
    return false;
  }
}

export const nameSchema = z.string().min(1);
export const timezoneSchema = z.string().refine(isTimeZone, 'expected a time zone, such as Europe/Paris or UTC');

/** croner is the judge of a pattern. Where it is missing, `init` says so. */
async function checkPattern(pattern: string, context: z.RefinementCtx): Promise<void> {
  const croner = await import('croner').catch(() => undefined);
  try {
    if (croner) new croner.CronPattern(pattern);
  } catch (error) {
    context.addIssue((error as Error).message.replace(/^CronPattern: /, 'not a cron pattern: '));
  }
}

export const jobSchema = z
  .strictObject({
    cron: z.string().optional(),
    every: duration().optional(),
    timezone: timezoneSchema.optional(),
    call: z.string().regex(/^.+\.[^.]+$/, 'expected service.method, such as orders.expire'),
    args: z.array(z.unknown()).default([]),
    timeout: duration().optional(),
  })
  .refine((job) => (job.cron === undefined) !== (job.every === undefined), 'expected either "cron" or "every"')
  .refine((job) => !(job.every && job.timezone), { path: ['timezone'], error: 'goes with "cron", not with "every"' });

/** For the config, so that `svc check` finds a bad pattern too. */
export const configuredJobSchema = jobSchema.safeExtend({ cron: z.string().superRefine(checkPattern).optional() });

export type JobSettings = z.output<typeof jobSchema>;
