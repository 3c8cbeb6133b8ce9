/** `[metrics]`. */
import * as field from '../fields.js';

export const metricsSchema = field.table({
  listen: field
    .parsed((text) => field.parseHostPort(text), 'ADDRESS:PORT. Write it like "127.0.0.1:9425".')
    .prefault('127.0.0.1:9425')
    .describe('Where `/metrics` and `/health` are served. They ask for no password.'),
});
