/** Parses one request of Postfix's policy delegation protocol (SMTPD_POLICY_README): `name=value` lines. */
import { ServerError } from '../socket/connection.js';

/** Naming every attribute in one literal gives all requests one shape, which V8 builds and reads fastest. */
// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- the type is derived from it
function build(values: readonly string[]) {
  return {
    request: values[0]!,
    protocol_state: values[1]!,
    protocol_name: values[2]!,
    client_address: values[3]!,
    client_name: values[4]!,
    client_port: values[5]!,
    reverse_client_name: values[6]!,
    server_address: values[7]!,
    server_port: values[8]!,
    helo_name: values[9]!,
    sender: values[10]!,
    recipient: values[11]!,
    recipient_count: values[12]!,
    queue_id: values[13]!,
    instance: values[14]!,
    size: values[15]!,
    etrn_domain: values[16]!,
    stress: values[17]!,
    sasl_method: values[18]!,
    sasl_username: values[19]!,
    sasl_sender: values[20]!,
    ccert_subject: values[21]!,
    ccert_issuer: values[22]!,
    ccert_fingerprint: values[23]!,
    ccert_pubkey_fingerprint: values[24]!,
    encryption_protocol: values[25]!,
    encryption_cipher: values[26]!,
    encryption_keysize: values[27]!,
    policy_context: values[28]!,
    compatibility_level: values[29]!,
    mail_version: values[30]!,
  };
}

export type PolicyAttribute = keyof ReturnType<typeof build>;

/** A known attribute that was not sent is '', as Postfix sends one that has no value. Others are kept too. */
export type PolicyRequest = Readonly<Record<PolicyAttribute, string>> &
  Readonly<Record<string, string | undefined>>;

const NAMES = Object.keys(build([]));
const SLOTS = new Map(NAMES.map((name, slot) => [name, slot]));
const PREFIXES = NAMES.map((name) => `${name}=`);
const BLANK = NAMES.map(() => '');

/** `text` is the request without its closing empty line. Of a repeated attribute, the last counts. */
export function parseRequest(text: string): PolicyRequest {
  const values = BLANK.slice();
  let others: [string, string][] | undefined;
  let expected = 0;
  for (let start = 0, line = 1; start < text.length; line++) {
    let end = text.indexOf('\n', start);
    if (end < 0) end = text.length;
    // NAMES is in the order that Postfix sends, so most names need neither cutting out nor hashing.
    const usual = PREFIXES[expected];
    const isUsual = usual !== undefined && text.startsWith(usual, start);
    const equals = isUsual ? start + usual.length - 1 : text.indexOf('=', start);
    if (equals <= start || equals > end) {
      throw new ServerError('malformed', `line ${line} of a policy request is not name=value`);
    }
    const value = text.slice(equals + 1, end);
    const slot = isUsual ? expected : SLOTS.get(text.slice(start, equals));
    if (slot === undefined) (others ??= []).push([text.slice(start, equals), value]);
    else {
      values[slot] = value;
      expected = slot + 1;
    }
    start = end + 1;
  }
  const request = build(values);
  if (request.request !== 'smtpd_access_policy') {
    throw new ServerError('malformed', 'a policy request lacks the line request=smtpd_access_policy');
  }
  return others ? { ...Object.fromEntries(others), ...request } : request;
}
