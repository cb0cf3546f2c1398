import { paint, plain, type Style } from './terminal.ts';

export type Cell = string | { text: string; style: Style | undefined };

/** A column is no wider than this for the sake of a few long cells: they push their own rows out instead. */
const MAX_COLUMN = 48;

/** Rows in aligned columns, each cut at `width`. */
export function table(rows: Cell[][], width = Number.POSITIVE_INFINITY): string[] {
  const cells = rows.map((row) =>
    row.map((cell) =>
      typeof cell === 'string' ? { text: plain(cell), style: undefined } : { ...cell, text: plain(cell.text) },
    ),
  );
  const widths: number[] = [];
  for (const row of cells) {
    row.forEach(({ text }, column) => {
      widths[column] = Math.max(widths[column] ?? 0, Math.min(MAX_COLUMN, text.length));
    });
  }
  return cells.map((row) => {
    let [line, room] = ['', width];
    row.forEach(({ text, style }, column) => {
      const shown = `${text.padEnd(widths[column] ?? 0)}  `.slice(0, room);
      const word = shown.trimEnd();
      line += (word && paint(style, word)) + shown.slice(word.length);
      room -= shown.length;
    });
    return line.trimEnd();
  });
}

export function heading(...titles: string[]): Cell[] {
  return titles.map((text) => ({ text, style: 'bold' }));
}
