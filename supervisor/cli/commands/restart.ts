import { eachModule } from '../each-module.ts';
import type { Invocation } from '../program.ts';

export default function restart({ target }: Invocation, modules: string[]): Promise<void> {
  return eachModule(target, 'restart', modules);
}
