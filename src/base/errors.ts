/** A mistake in a file or on the command line. The command exits with 2, where other failures give 1. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';

  constructor(message: string, options?: ErrorOptions) {
    // U+FFFD in a quoted value is what became of a legacy code page, whichever file it stood in.
    const misread = message.includes('\ufffd') && !message.includes('UTF-8');
    super(misread ? `${message} The file is in another encoding: save it as UTF-8.` : message, options);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The code of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error ? String(error.code) : undefined;
}

/** A piece of a file, as an error message shows it. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}...` : text);
}
