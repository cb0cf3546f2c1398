const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 };

export type Style = keyof typeof STYLES;

const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** One line that a terminal shows and does not obey. */
export function plain(text: string): string {
  return text.replace(/\p{Cc}/gu, escaped);
}

/** Like `plain`, but line breaks and tabs stay. */
export function plainLines(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, escaped);
}

/** JSON leaves the control characters above ASCII as they are, and some terminals obey those. */
export function json(value: unknown, indent = 0): string {
  return plainLines(JSON.stringify(value, null, indent));
}

export function hasColour(): boolean {
  return process.stdout.isTTY === true && process.stdout.hasColors();
}

export function paint(style: Style | undefined, text: string): string {
  return style && hasColour() ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
