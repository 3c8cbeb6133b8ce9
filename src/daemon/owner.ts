/** Closes what has been started, in reverse, whether the sidecar stops or fails halfway through its start. */

export type Own = <Part extends { close(): unknown }>(part: Part) => Part;

export function createOwner(): { own: Own; close: () => Promise<void> } {
  const parts: { close(): unknown }[] = [];
  return {
    own(part) {
      parts.push(part);
      return part;
    },
    async close() {
      for (const part of parts.splice(0).reverse()) await part.close();
    },
  };
}
