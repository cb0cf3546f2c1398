import { request } from '../../control/client.ts';
import { print, warnDropped } from '../output.ts';
import type { Invocation } from '../program.ts';
import { runningAt } from '../target.ts';
import { json } from '../text/terminal.ts';

export default function events({ target, options }: Invocation<{ lines: number }>): Promise<void> {
  return request(
    runningAt(target),
    'events',
    { count: options.lines },
    { onItem: (event) => print(json(event)), onDropped: warnDropped },
  );
}
