import type { z } from 'zod';
import type { manifestSchema } from './schema.ts';

/** A manifest as it is written in code: the same keys as in `svc.yaml`. */
export type ManifestInput = z.input<typeof manifestSchema>;
