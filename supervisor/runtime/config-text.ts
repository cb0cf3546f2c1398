/** Reading the text of a variable as something else. */

export function readNumber(text: string): number | undefined {
  return /^[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|Infinity)$/i.test(text.trim()) ? Number(text) : undefined;
}

export function readBoolean(text: string): boolean | undefined {
  if (/^(true|yes|on|1)$/i.test(text.trim())) return true;
  return /^(false|no|off|0)$/i.test(text.trim()) ? false : undefined;
}

function readJson(text: string): unknown {
  try {
    return /^\s*([[{]|null\s*$)/.test(text) ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}

/** What the text may stand for, other than itself, likeliest first. Empty text may stand for no value. */
export function readingsOf(text: string): unknown[] {
  if (text.trim() === '') return [undefined, []];
  const number = readNumber(text);
  // A whole number that a double would round is no number that the user wrote.
  const exact = /^\s*[+-]?\d+\s*$/.test(text) && !Number.isSafeInteger(number) ? undefined : number;
  const json = readJson(text);
  const words = text.split(',').map((word) => word.trim());
  const numbers = words.map(readNumber);
  const lists = /^\s*[[{]/.test(text) ? [] : [words, numbers.includes(undefined) ? undefined : numbers];
  return [exact, readBoolean(text), json, ...lists].filter((reading) => reading !== undefined);
}

/** The form in which `MAX_ITEMS`, `max-items` and `maxItems` are equal. */
export function comparable(key: string): string {
  return key.replace(/[-_.]/g, '').toLowerCase();
}

/** The key for a part of a variable's name that matches no known key. */
export function camelCase(part: string): string {
  if (/[a-z]/.test(part)) return part;
  return part.toLowerCase().replace(/(?<=.)_(.)/g, (_, letter: string) => letter.toUpperCase());
}
