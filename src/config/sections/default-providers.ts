/**
 * The providers allowed unless the operator says otherwise, by the name of their SPF record.
 * A name belongs here only if its record lists the provider's own relays: not machines that anyone can
 * rent, and not only macros or `ptr`, which cannot be turned into ranges.
 */
export const DEFAULT_PROVIDERS: readonly string[] = [
  // Mailbox providers
  '_spf.google.com',
  'spf.protection.outlook.com',
  'icloud.com',
  'spf.messagingengine.com',
  '_spf.protonmail.ch',
  'gmx.net',
  'web.de',
  'spf.zoho.com',
  '_spf.yandex.net',
  '_spf.mail.ru',
  'spf.mail.qq.com',
  // Transactional senders
  'amazonses.com',
  'sendgrid.net',
  'mailgun.org',
  'spf.mtasv.net',
  'spf.mandrillapp.com',
  'spf.mailjet.com',
];
