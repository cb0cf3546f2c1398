import type { Supervisor } from '../app/types.ts';

export async function serveAdmin(
  _supervisor: Supervisor,
  _admin: { port: number; host: string },
): Promise<{ close(): Promise<void> }> {
  throw new Error('admin is not implemented');
}
