// Notes when it has started. For the crash row, the first process then notes when it exits.
import { appendFileSync, readFileSync } from 'node:fs';

const note = () => appendFileSync('times', `${performance.timeOrigin + performance.now()}\n`);
note();
setInterval(() => {}, 2 ** 30);
if (process.env.BENCH_EXIT_AFTER && readFileSync('times', 'utf8').split('\n').length === 2) {
  setTimeout(() => {
    note();
    process.exit(1);
  }, Number(process.env.BENCH_EXIT_AFTER));
}
