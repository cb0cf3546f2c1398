import type { Manifest } from '../manifest/types.ts';
import type { BuiltFiles } from '../runtime/protocol.ts';

export async function usableBuild(_manifest: Manifest, _warn: (message: string) => void): Promise<BuiltFiles> {
  return {};
}
