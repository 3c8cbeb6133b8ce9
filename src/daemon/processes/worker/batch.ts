/**
 * Gathers the questions that arise in one turn of the event loop, and puts them together. Waking the gate
 * process costs far more than any answer, so under load each question pays only a share of that.
 */
export class Batch<Question, Answer> {
  private gathering: { readonly questions: Question[]; readonly answers: Promise<Answer[]> } | undefined;

  /** `put` answers in the order of the questions. If it throws, all of them reject. */
  constructor(private readonly put: (questions: Question[]) => Answer[] | Promise<Answer[]>) {}

  ask(question: Question): Promise<Answer> {
    const { questions, answers } = (this.gathering ??= this.begin());
    const place = questions.push(question) - 1;
    return answers.then((all) => all[place]!);
  }

  private begin(): NonNullable<typeof this.gathering> {
    const questions: Question[] = [];
    const answers = new Promise(setImmediate).then(() => {
      this.gathering = undefined;
      return this.put(questions);
    });
    return { questions, answers };
  }
}
