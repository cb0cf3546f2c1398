import { join, resolve } from 'node:path';
import { SvcError } from '../common/errors.ts';
import { type Address, addressOf } from '../control/address.ts';
import { findManifest, isFile, MANIFEST_NAMES } from '../manifest/find.ts';
import type { ManifestInput } from '../manifest/input.ts';

/** The application that a command is about. */
export interface Target {
  /** Undefined when no manifest was named or found. */
  input: string | ManifestInput | undefined;
  /** The file that names the control socket. It need not exist. */
  file: string | undefined;
  cwd: string;
}

/** How long a question that takes no work may go unanswered. */
export const PROMPT_ANSWER = { timeout: 20_000 };

export const NO_MANIFEST = 'no svc.yaml, svc.yml or svc.json is in this folder or above it. Name one with -f.';

/** `named` is a file, or the directory of a manifest. */
export function targetOf(named: string | undefined, cwd = process.cwd()): Target {
  const path = named === undefined ? findManifest(cwd) : resolve(named);
  const file = path && (MANIFEST_NAMES.map((name) => join(path, name)).find(isFile) ?? path);
  return { input: file, file, cwd };
}

/** Where the target listens if it is running. */
export function runningAt(target: Target): Address {
  const address = addressOf(target.file);
  if (address) return address;
  throw new SvcError('SVC_NOT_RUNNING', `Nothing is running here: ${NO_MANIFEST}`);
}
