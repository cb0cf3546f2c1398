// Compiled, never run. Each `@ts-expect-error` fails the test if the line below it compiles.
import { type CommandInput, type Context, defineModule } from 'svc-supervisor';

declare function helper(ctx: Context): void;
declare function anyCommand(input: CommandInput): void;

defineModule({
  commands: {
    seed: {
      args: ['<file>'],
      flags: {
        dryRun: 'Change nothing',
        force: { short: 'F' },
        colour: { default: true },
        count: { default: 3 },
        unit: { default: 'kg' },
        limit: { type: 'number' },
        owner: { type: 'string', required: true },
      },
    },
    wipe: { description: 'Has no flags' },
  },
  init(ctx) {
    ctx.onCommand('seed', ({ flags }) => {
      flags satisfies { dryRun: boolean; force: boolean; colour: boolean; count: number; unit: string; owner: string };
      flags.limit satisfies number | undefined;
      flags.count = 4;
      // @ts-expect-error: it may not have been given
      flags.limit satisfies number;
      // @ts-expect-error: no such flag
      flags.cuont;
    });
    // @ts-expect-error: it has no flags
    ctx.onCommand('wipe', ({ flags }) => flags.count);
    // @ts-expect-error: no such command
    ctx.onCommand('sede', () => {});

    // Code that takes any module's context, or any command's input, fits.
    helper(ctx);
    ctx.onCommand('seed', anyCommand);
    ctx.onCommand('wipe', anyCommand);
  },
});

// @ts-expect-error: a misspelt key of a command
defineModule({ commands: { a: { description: 'a', flag: {} } } });
// @ts-expect-error: a misspelt key of a flag
defineModule({ commands: { a: { flags: { p: { type: 'string', requierd: true } } } } });

const apart = { seed: { flags: { price: { type: 'number', required: true } } } } as const;
const seed = ({ flags }: CommandInput<typeof apart.seed>): number => flags.price;
defineModule({ commands: apart, init: (ctx) => ctx.onCommand('seed', seed) });

// Flags whose names are not known have any of the types.
const flags: Record<string, { type: 'number' | 'string' }> = {};
defineModule({
  commands: { loose: { flags } },
  init: (ctx) => ctx.onCommand('loose', (input) => input.flags.any satisfies boolean | string | number | undefined),
});
