import { Command, CommanderError, InvalidArgumentError, Option } from 'commander';
import { drained, exitCodeOf, warn } from './output.ts';
import { type Target, targetOf } from './target.ts';

export interface Settings {
  name: string;
  /** Fixes the application, and takes `-f` away. */
  target?: Target;
  defaultCommand?: string | undefined;
}

/** What a command is given besides its own arguments. */
export interface Invocation<Options = object> {
  target: Target;
  options: Options;
  program: Command;
  settings: Settings;
}

/** A file in commands/. It resolves with the exit code, or with nothing for 0. */
interface CommandFile {
  default(invocation: Invocation<never>, ...args: never[]): Promise<number | undefined> | Promise<void>;
}

function wholeNumber(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Expected a whole number.');
}

function names(text: string, earlier: string[] = []): string[] {
  const list = text.split(',').map((name) => name.trim());
  if (list.includes('')) throw new InvalidArgumentError('Expected module names, apart by commas.');
  return [...earlier, ...list];
}

/** Only the command that runs is loaded, which keeps `svc status` quick. */
function createProgram(settings: Settings, finish: (exitCode: number) => void): Command {
  const program = new Command(settings.name).exitOverride().enablePositionalOptions().helpCommand(false);
  program.configureHelp({
    subcommandTerm: (command) => `${command.name()} ${command.usage().replace('[options]', '').trim()}`,
  });
  const withFile = (command: Command): Command =>
    settings.target ? command : command.option('-f, --file <path>', 'the manifest, or a single module file');
  const perform = async (load: () => Promise<CommandFile>, command: Command, args: unknown[]): Promise<void> => {
    const options = command.optsWithGlobals();
    const target = settings.target ?? targetOf(options.file);
    const invocation = { target, options: options as never, program, settings };
    finish((await (await load()).default(invocation, ...(args as never[]))) ?? 0);
  };
  const add = (usage: string, description: string, load: () => Promise<CommandFile>): Command => {
    const command = withFile(program.command(usage).description(description));
    return command.action(() => perform(load, command, command.processedArgs));
  };

  add(
    'start [modules...]',
    'run the application, or start modules of the running one',
    () => import('./commands/start.ts'),
  )
    .option('-d, --detach', 'go to the background once the application is up')
    .option('--log-file <path>', 'with --detach: append the log to this file')
    .option('--watch', 'restart modules when their source files change')
    .option('--only <modules>', 'run only these modules, apart by commas', names);
  add(
    'stop [modules...]',
    'stop the application, or modules and what requires them',
    () => import('./commands/stop.ts'),
  ).option('--force', 'end the application at once, without stop hooks');
  add('restart <modules...>', 'restart modules', () => import('./commands/restart.ts'));
  add('reload', 'apply changes to the manifest and the config', () => import('./commands/reload.ts'))
    .option('--dry-run', 'print the plan and change nothing')
    .option('--json', 'print JSON');
  add('scale <module>', 'set the number of replicas of a module', () => import('./commands/scale.ts')).argument(
    '<replicas>',
    'how many',
    wholeNumber,
  );
  add('status', 'show the state of every module', () => import('./commands/status.ts')).option('--json', 'print JSON');
  add('top', 'watch memory, load and calls, live', () => import('./commands/top.ts')).option(
    '--once',
    'print one sample and exit, as when the output is no terminal',
  );
  add('logs [module]', 'print recent log lines', () => import('./commands/logs.ts'))
    .option('--follow', 'go on printing new lines')
    .option('-n, --lines <count>', 'how many recent lines', wholeNumber, 200)
    .option('--json', 'print JSON lines on a terminal too');
  add('events', 'print lifecycle events as they happen, as JSON lines', () => import('./commands/events.ts')).option(
    '-n, --lines <count>',
    'begin with this many past events',
    wholeNumber,
    0,
  );
  add('health', 'exit 0 if the application is healthy, else 1', () => import('./commands/health.ts'));
  add(
    'call <service.method> [json...]',
    'call a method and print its result as JSON',
    () => import('./commands/call.ts'),
  );
  add('run <keyword> [args...]', "run a module's own command", () => import('./commands/run.ts')).passThroughOptions();
  if (!settings.target) add('init', 'create a manifest and two modules here', () => import('./commands/init.ts'));
  add('check', 'validate the manifest, the graph and every config', () => import('./commands/check.ts'));
  add('graph', 'draw the dependency graph', () => import('./commands/graph.ts')).addOption(
    new Option('--format <format>', 'how to draw it').choices(['tree', 'mermaid', 'dot']).default('tree'),
  );
  add(
    'config [module]',
    'print the effective config, and where each value came from',
    () => import('./commands/config.ts'),
  ).option('--json', 'print JSON');
  add(
    'build [files...]',
    'precompile the TypeScript, so that svc starts without tsx',
    () => import('./commands/build.ts'),
  );
  add('help [command]', 'show help', () => import('./commands/help.ts'));

  // The program's own help lists the modules' commands, which takes loading them, so it cannot be commander's.
  return withFile(program)
    .helpOption(false)
    .option('-V, --version', 'print the version')
    .option('-h, --help', 'show help')
    .usage('[options] <command>')
    .argument('[words...]')
    .passThroughOptions()
    .action((words: string[], { help, version }) => {
      if (version) return perform(() => import('./commands/version.ts'), program, []);
      if (help || words.length === 0) return perform(() => import('./commands/help.ts'), program, [words[0], !help]);
      return perform(() => import('./commands/run.ts'), program, [words[0], words.slice(1)]);
    });
}

function withDefault(args: string[], command: string | undefined): string[] {
  const [first = '-'] = args;
  const unnamed = first.startsWith('-') && !['-h', '--help', '-V', '--version'].includes(first);
  return command !== undefined && unnamed ? [command, ...args] : args;
}

export async function execute(settings: Settings): Promise<never> {
  // Whoever writes deals with a failed write. Unheard, it would be an uncaught exception as well.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  let exitCode = 0;
  try {
    const program = createProgram(settings, (code) => {
      exitCode = code;
    });
    await program.parseAsync(withDefault(process.argv.slice(2), settings.defaultCommand), { from: 'user' });
  } catch (error) {
    exitCode = report(error);
  }
  await drained();
  process.exit(exitCode);
}

/** Prints an error, unless commander has, and gives its exit code. */
export function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  warn(error);
  return exitCodeOf(error);
}
