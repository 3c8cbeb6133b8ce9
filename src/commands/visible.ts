/** Spells out whatever a terminal or a browser would act on or hide, such as escapes and bidirectional marks. */
export function visible(text: string): string {
  return text.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`);
}
