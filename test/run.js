// Runs each uvu test file in a process of its own, a few at a time, and adds up the results.
// Usage: node test/run.js [--services] [part of a path ...]
import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs, stripVTControlCharacters } from 'node:util';
import { execa } from 'execa';

const FILE_TIMEOUT = 600_000;
const folder = fileURLToPath(new URL('.', import.meta.url));
const { values, positionals } = parseArgs({ options: { services: { type: 'boolean' } }, allowPositionals: true });

const suffix = values.services ? '.services.js' : '.test.js';
const files = readdirSync(folder, { recursive: true })
  .filter((file) => file.endsWith(suffix) && !file.includes('node_modules'))
  .filter((file) => positionals.length === 0 || positionals.some((part) => join('test', file).includes(part)))
  .sort();

const total = { passed: 0, failed: 0, skipped: 0 };

async function runFile(file) {
  const result = await execa(process.execPath, [join(folder, 'support/run-file.js'), join(folder, file)], {
    all: true,
    reject: false,
    stdin: 'ignore',
    timeout: FILE_TIMEOUT,
  });
  const output = stripVTControlCharacters(result.all);
  const count = (label) => Number(output.match(new RegExp(`^ {2}${label}: +(\\d+)$`, 'm'))?.[1] ?? 0);
  const passed = count('Passed');
  const skips = output.match(/SKIPPED .*/g) ?? [];
  const broken = result.failed || passed + skips.length === 0;
  const failed = Math.max(count('Total') - passed, broken ? 1 : 0);
  total.passed += passed;
  total.failed += failed;
  total.skipped += skips.length;
  console.log(`${failed ? 'FAIL' : 'ok  '} ${file} (${passed} tests, ${(result.durationMs / 1000).toFixed(1)}s)`);
  for (const line of failed ? [output, result.shortMessage ?? ''] : skips) console.log(line);
}

const lanes = Number(process.env.TEST_JOBS) || Math.min(4, availableParallelism());
await Promise.all(
  Array.from({ length: lanes }, async () => {
    while (files.length > 0) await runFile(files.shift());
  }),
);

console.log(`${total.passed} passed, ${total.failed} failed${total.skipped ? `, ${total.skipped} skipped` : ''}`);
process.exitCode = total.failed > 0 || total.passed === 0 ? 1 : 0;
