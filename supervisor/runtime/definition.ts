export interface CommandDefinition {
  description?: string;
  /** As in a usage line: `<file>`, `[count]`, `[names...]`. A string holds several, apart by spaces. */
  args?: string | readonly string[];
  /** By long name: `dryRun` is `--dry-run`. A string is the description of a boolean flag. */
  flags?: Record<string, string | CommandFlag>;
}

export interface CommandFlag {
  description?: string;
  /** The type of `default` if there is one, else `boolean`. */
  type?: 'boolean' | 'string' | 'number';
  short?: string;
  default?: boolean | string | number;
  required?: boolean;
}

export interface CommandInput {
  /** The positional arguments, in order. */
  args: string[];
  flags: Record<string, boolean | string | number | undefined>;
}
