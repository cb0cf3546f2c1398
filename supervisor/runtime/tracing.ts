import type { AppInfo, TracingSettings } from '../manifest/types.ts';
import type { Interceptor } from '../rpc/service.ts';
import type { Log } from './context-types.ts';

export async function startTracing(
  _settings: TracingSettings,
  _app: AppInfo,
  _module: string,
  _log: Log,
): Promise<{ interceptor: Interceptor; close(): Promise<void> }> {
  throw new Error('tracing is not implemented');
}
