/** Rejects with the message where the work takes longer. The work itself goes on. */
export function within<Result>(
  milliseconds: number,
  work: Promise<Result>,
  message: string,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(message)), Math.max(0, milliseconds));
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
