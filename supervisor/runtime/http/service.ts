import type { Log } from '../context-types.ts';
import type { RouteHandler } from './api.ts';

export function createRouteService(_routes: Map<string, RouteHandler>, _log: Log): object {
  throw new Error('ctx.route() is not implemented');
}
