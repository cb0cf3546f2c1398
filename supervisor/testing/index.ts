import { createSupervisor } from '../app/supervisor.ts';
import type { ManifestInput } from '../manifest/input.ts';
import type { AppStatus, LogLine, ReloadResult } from '../observe/events.ts';
import type { ProxyOf } from '../runtime/definition.ts';

export interface TestAppOptions {
  /** Config by module name, above every other layer. */
  config?: Record<string, Record<string, unknown>>;
  /** Fakes by service name. They run in the test's own thread, and the modules they stand for are not loaded. */
  replace?: Record<string, object>;
  /** What the paths of a manifest object, or a relative path to a manifest, start from. */
  cwd?: string;
  /** Runs only these modules, and what they require. */
  only?: string[];
}

export interface TestApp extends AsyncDisposable {
  service<Provider = unknown>(name: string): ProxyOf<Provider>;
  /** Ends a module without warning, and resolves when it has ended. Its restart policy applies. */
  crash(name: string, replica?: number): Promise<void>;
  /** Every log line so far. None is printed. */
  readonly logs: LogLine[];
  status(): AppStatus;
  reload(): Promise<ReloadResult>;
  /** Shuts down in reverse order, and leaves nothing open. */
  stop(): Promise<{ exitCode: number }>;
}

const ignore = (): void => {};

/** Starts an application with real workers in the `test` environment. Resolves when every module is up. */
export async function testApp(
  manifest?: string | URL | ManifestInput,
  { config, replace, cwd, only }: TestAppOptions = {},
): Promise<TestApp> {
  const logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };
  const supervisor = createSupervisor(manifest, { config, replace, cwd, only, logger, env: 'test' });
  const logs: LogLine[] = [];
  supervisor.logs.follow((line) => logs.push(line));
  const stop = async (): Promise<{ exitCode: number }> => {
    const { exitCode } = await supervisor.stop();
    supervisor.logs.close();
    return { exitCode };
  };
  await supervisor.start().catch(async (error: unknown) => {
    await stop();
    throw Object.defineProperty(error, 'logs', { value: logs, configurable: true });
  });
  return {
    logs,
    stop,
    service: (name) => supervisor.service(name) as never,
    crash: (name, replica) => supervisor.crash(name, replica),
    status: () => supervisor.status(),
    reload: () => supervisor.reload(),
    [Symbol.asyncDispose]: () => stop().then(ignore),
  };
}
