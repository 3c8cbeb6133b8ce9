const WIDTH = 100;

/** Breaks prose at spaces. `lead` starts the first line, and the others are indented as far. `room` is for the text. */
export function wrap(text: string, lead = '', room = WIDTH - lead.length): string[] {
  const lines: string[] = [];
  let line = '';
  for (const word of text.split(' ')) {
    if (line && line.length + word.length >= room) {
      lines.push(line);
      line = word;
    } else {
      line = line ? `${line} ${word}` : word;
    }
  }
  return [...lines, line].map((each, index) => (index === 0 ? lead : ' '.repeat(lead.length)) + each);
}
