export declare function userOf(token: string): Promise<{ id: string } | undefined>;
