//! Cuts a filter expression into words, operators and brackets.

use std::ops::Range;

use super::Mistake;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Contains,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Word,
    Quoted,
    Operator(Operator),
    And,
    Or,
    Not,
    Open,
    Close,
    Comma,
    End,
}

#[derive(Clone, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    /// Without its quotes.
    pub text: &'a str,
    pub span: Range<usize>,
}

/// The longer of two that start alike comes first.
const SYMBOLS: [(&str, Kind); 14] = [
    ("==", Kind::Operator(Operator::Equal)),
    ("!=", Kind::Operator(Operator::NotEqual)),
    ("<=", Kind::Operator(Operator::AtMost)),
    (">=", Kind::Operator(Operator::AtLeast)),
    ("&&", Kind::And),
    ("||", Kind::Or),
    ("=", Kind::Operator(Operator::Equal)),
    ("<", Kind::Operator(Operator::Less)),
    (">", Kind::Operator(Operator::Greater)),
    ("~", Kind::Operator(Operator::Contains)),
    ("!", Kind::Not),
    ("(", Kind::Open),
    (")", Kind::Close),
    (",", Kind::Comma),
];

/// The last token is always [`Kind::End`].
pub(super) fn tokens(expression: &str) -> Result<Vec<Token<'_>>, Mistake> {
    let mut tokens = Vec::new();
    let mut rest = expression;
    loop {
        rest = rest.trim_start();
        let start = expression.len() - rest.len();
        let (kind, length) =
            next(rest).map_err(|(length, message)| Mistake::new(start..start + length, message))?;
        let text = if kind == Kind::Quoted { &rest[1..length - 1] } else { &rest[..length] };
        tokens.push(Token { kind, text, span: start..start + length });
        if kind == Kind::End {
            return Ok(tokens);
        }
        rest = &rest[length..];
    }
}

fn next(rest: &str) -> Result<(Kind, usize), (usize, &'static str)> {
    if let Some((symbol, kind)) = SYMBOLS.iter().find(|(symbol, _)| rest.starts_with(symbol)) {
        return Ok((*kind, symbol.len()));
    }
    match rest.chars().next() {
        None => Ok((Kind::End, 0)),
        Some(quote @ ('"' | '\'')) => rest[1..]
            .find(quote)
            .map(|end| (Kind::Quoted, end + 2))
            .ok_or((rest.len(), "this quote is never closed")),
        Some('&' | '|') => Err((1, "write `and` or `or`")),
        Some(_) => {
            let length = rest
                .find(|letter: char| letter.is_whitespace() || "=!<>~(),&|\"'".contains(letter))
                .unwrap_or(rest.len());
            let kind = match rest[..length].to_lowercase().as_str() {
                "and" => Kind::And,
                "or" => Kind::Or,
                "not" => Kind::Not,
                _ => Kind::Word,
            };
            Ok((kind, length))
        }
    }
}
