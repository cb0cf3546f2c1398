import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { loadSync, type PackageDefinition, type ServiceDefinition } from '@grpc/proto-loader';
import type { Config } from './config.ts';
import { HEALTH } from './health.ts';

/** A gRPC service, and the service of the application that answers for it. */
export interface Binding {
  name: string;
  definition: ServiceDefinition;
  target: string;
}

const LONGS = { string: String, number: Number, bigint: BigInt };

function load(config: Config, directory: string): PackageDefinition {
  const names = [config.proto].flat();
  const files = names.map((name) => resolve(directory, name));
  const missing = files.find((file) => !existsSync(file));
  if (missing) throw new Error(`config.proto: ${missing} does not exist`);
  const includeDirs = [...config.includeDirs.map((name) => resolve(directory, name)), ...files.map(dirname), directory];
  const shape = { keepCase: config.keepCase, longs: LONGS[config.longs], enums: String, defaults: true, oneofs: true };
  try {
    return loadSync(files, { includeDirs, ...shape });
  } catch (cause) {
    throw new Error(`config.proto: cannot load ${names.join(', ')}: ${(cause as Error).message}`, { cause });
  }
}

/** `shop.v1.OrderHistory` is served by `orderHistory`. */
function defaultTarget(name: string): string {
  return name.replace(/^.*\./, '').replace(/^./, (letter) => letter.toLowerCase());
}

export function bindingsOf(config: Config, directory: string): Binding[] {
  const found = Object.entries(load(config, directory)).filter(
    ([name, definition]) => typeof definition.format !== 'string' && name !== HEALTH,
  );
  const services = new Map(found as [string, ServiceDefinition][]);
  const known = [...services.keys()];
  if (known.length === 0) throw new Error(`config.proto: there is no service in ${[config.proto].flat().join(', ')}`);
  const wanted = config.services ?? Object.fromEntries(known.map((name) => [name, defaultTarget(name)]));
  return Object.entries(wanted).map(([name, target]) => {
    const definition = services.get(name);
    if (definition) return { name, definition, target };
    throw new Error(`config.services: the .proto files have no service "${name}". They have: ${known.join(', ')}`);
  });
}
