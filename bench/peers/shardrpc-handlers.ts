export default {
  inc: (value: number): number => value + 1,
  echo: (text: string): string => text,
};
