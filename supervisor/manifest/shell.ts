import type { Part } from './tree.ts';

/** Follows a POSIX shell's quoting through `text`. `open` holds the quotes and parentheses not yet closed. */
function scan(text: string, open: string[]): void {
  for (let index = 0; index < text.length; index++) {
    const char = text[index] as string;
    const inside = open.at(-1);
    if (inside === "'" || inside === '#') {
      if (char === (inside === '#' ? '\n' : "'")) open.pop();
    } else if (char === '\\') index++;
    else if (char === (inside === '(' ? ')' : inside)) open.pop();
    else if (char === '`' || (char === '(' && text[index - 1] === '$')) open.push(char);
    else if (inside === '"') continue;
    else if (`"'(`.includes(char) || (char === '#' && /\s/.test(text[index - 1] ?? ''))) open.push(char);
  }
}

/**
 * A shell command in which each interpolated value is a reference to a variable added to `env`. A shell does not
 * parse what a variable holds, so the value stays text even where `scan` misjudges the quoting.
 */
export function bindShell(parts: readonly Part[], prefix: string, env: Record<string, string>): string {
  const open: string[] = [];
  let count = 0;
  return parts
    .map((part, index) => {
      if (typeof part === 'string') {
        scan(index === 0 ? ` ${part}` : part, open);
        return part;
      }
      const name = `${prefix}_${++count}`;
      env[name] = part.value;
      const reference = `\${${name}}`;
      if (open.at(-1) === '"') return reference;
      return open.at(-1) === "'" ? `'"${reference}"'` : `"${reference}"`;
    })
    .join('');
}
