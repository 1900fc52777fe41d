export function sendMail(to: string, subject: string): Promise<void> {
  return Promise.reject(new Error(`A test must not send "${subject}" to ${to}`));
}
