/** Why there is no logo. The message goes into Authentication-Results, so it holds none of a sender's text. */
export class BimiFailure extends Error {
  constructor(
    message: string,
    readonly result: 'fail' | 'temperror' | 'declined' | 'none' | 'skipped' = 'fail',
  ) {
    super(message);
  }
}
