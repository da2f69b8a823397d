//! Builds a [`Document`] from its tokens, and checks that it is well formed.

use std::borrow::Cow;

use super::lexical::{self, Name};
use super::token::{self, Token};
use super::tree::{Attribute, Binding, NO_NAMESPACE, Node, Tag, XML_BINDING};
use super::{Document, Element, Fault, Limits, XmlError};

const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";
/// Namespaces are compared often, so their length bounds the work.
const MAX_NAMESPACE_LENGTH: usize = 256;
const USUAL_DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>"#;
const BYTE_ORDER_MARK: char = '\u{feff}';

impl<'a> Document<'a> {
    /// Reads a document in UTF-8. One that declares US-ASCII, an ISO 8859 part or a Windows code
    /// page is read if it is all ASCII, where they agree with UTF-8.
    pub fn parse(bytes: &'a [u8], limits: &Limits) -> Result<Self, XmlError> {
        if let [0, ..] | [_, 0, ..] = bytes {
            // UTF-16 or UTF-32 without a byte-order mark.
            return Err(located(Fault::Encoding, bytes, 0));
        }
        let text = simdutf8::compat::from_utf8(bytes)
            .map_err(|error| located(Fault::Encoding, bytes, error.valid_up_to()))?;
        let text = text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text);
        // Nothing may precede the declaration, but MIME writers leave blank lines there.
        let start = text.len() - text.trim_ascii_start().len();
        Builder::new(text, limits).read(text, start)
    }

    /// Reads `text` as if it were the content of `parent`: under its namespace declarations and
    /// at its depth. The root of the result has the name of `parent`, and no attributes.
    pub fn parse_content(
        text: &'a str,
        parent: Element<'a>,
        limits: &Limits,
    ) -> Result<Self, XmlError> {
        let mut builder = Builder::new(text, limits);
        builder.open_copy_of(parent);
        builder.read(text, 0)
    }
}

fn located(fault: Fault, bytes: &[u8], offset: usize) -> XmlError {
    let line = 1 + memchr::memchr_iter(b'\n', &bytes[..offset]).count();
    XmlError { line, fault }
}

struct Builder<'a> {
    document: Document<'a>,
    limits: Limits,
    /// The innermost element that is not closed yet.
    open: Option<usize>,
    /// The innermost binding in scope.
    scope: usize,
    depth: usize,
}

impl<'a> Builder<'a> {
    fn new(text: &str, limits: &Limits) -> Self {
        let predefined = |prefix, uri, outer| Binding {
            prefix,
            uri: Cow::Borrowed(uri),
            outer,
        };
        let mut bindings = Vec::with_capacity(8);
        bindings.push(predefined("xml", XML_NAMESPACE, None));
        bindings.push(predefined("", "", Some(XML_BINDING)));
        Self {
            document: Document {
                nodes: Vec::with_capacity(4 + text.len() / 40),
                attributes: Vec::with_capacity(text.len() / 128),
                bindings,
                levels_above: 0,
            },
            limits: *limits,
            open: None,
            scope: NO_NAMESPACE,
            depth: 0,
        }
    }

    fn open_copy_of(&mut self, parent: Element<'a>) {
        let source = parent.document;
        let mut namespace = NO_NAMESPACE;
        let declared = source.scope(parent.tag.scope);
        for index in declared.take_while(|&index| index != NO_NAMESPACE) {
            let copy = self.document.bindings.len();
            if index == parent.tag.namespace {
                namespace = copy;
            }
            self.document.bindings.push(Binding {
                prefix: source.bindings[index].prefix,
                uri: Cow::Borrowed(source.uri(index)),
                outer: Some(copy + 1),
            });
        }
        if let [_, _, .., outermost] = &mut self.document.bindings[..] {
            outermost.outer = Some(NO_NAMESPACE);
            self.scope = NO_NAMESPACE + 1;
        }
        self.document.levels_above = source.levels_above + parent.ancestors().count();
        self.depth = self.document.levels_above;
        self.push_element(parent.tag.name, namespace, 0);
    }

    fn read(mut self, text: &'a str, start: usize) -> Result<Document<'a>, XmlError> {
        let fail = |fault, offset| located(fault, text.as_bytes(), offset);
        if let Some(offset) = lexical::find_excluded(text) {
            return Err(fail(Fault::Character, offset));
        }
        if text[start..].starts_with(BYTE_ORDER_MARK) {
            return Err(fail(Fault::Character, start));
        }

        let around = self.open;
        let mut rest = after_declaration(&text[start..], text).map_err(|it| fail(it, start))?;
        while !rest.is_empty() {
            rest = (self.add(rest, around)).map_err(|it| fail(it, text.len() - rest.len()))?;
        }

        let offset = text.len();
        if self.open != around {
            return Err(fail(Fault::Unbalanced, offset));
        }
        if self.document.nodes.is_empty() {
            return Err(fail(Fault::Root, offset));
        }
        self.close();
        Ok(self.document)
    }

    /// Takes the token that `text` starts with, and returns what follows it.
    fn add(&mut self, text: &'a str, around: Option<usize>) -> Result<&'a str, Fault> {
        let (token, rest) = token::take(text)?;
        let node = match token {
            Token::Start => return self.open(rest),
            Token::End(name) => {
                let is_inside = self.open != around;
                if !(is_inside && self.open_tag().is_some_and(|tag| tag.name.is_spelt(name))) {
                    return Err(Fault::Unbalanced);
                }
                self.close();
                return Ok(rest);
            }
            Token::Text(text) if self.open.is_none() && text.trim_ascii().is_empty() => {
                return Ok(rest);
            }
            Token::Text(text) | Token::Section(text) => Node::Text(text),
            Token::Reference(name) => Node::Reference(lexical::resolve_reference(name)?),
            Token::Comment(text) => Node::Comment(text),
            Token::Instruction(text) => match lexical::take_name(text)? {
                (target, _) if !target.prefix.is_empty() => return Err(Fault::Name),
                (target, _) if target.local == "xml" => return Err(Fault::Markup),
                (target, data) => Node::Instruction(target.local, data.trim_ascii_start()),
            },
        };
        match (self.open, node) {
            (Some(_), node) => self.document.nodes.push(node),
            (None, Node::Comment(_) | Node::Instruction(..)) => {}
            (None, _) => return Err(Fault::Root),
        }
        Ok(rest)
    }

    /// Opens the element whose start tag goes on with `tag` after its `<`, and returns what follows it.
    fn open(&mut self, tag: &'a str) -> Result<&'a str, Fault> {
        if self.open.is_none() && !self.document.nodes.is_empty() {
            return Err(Fault::Root);
        }
        if self.depth >= self.limits.depth {
            return Err(Fault::TooDeep);
        }
        let (name, mut rest) = lexical::take_name(tag)?;
        let first_binding = self.document.bindings.len();
        let first_attribute = self.document.attributes.len();
        while let Some((name, value)) = lexical::take_attribute(&mut rest)? {
            match (name.prefix, name.local) {
                ("", "xmlns") => self.declare("", value, first_binding)?,
                ("xmlns", prefix) => self.declare(prefix, value, first_binding)?,
                _ if self.document.attributes.len() - first_attribute >= self.limits.attributes => {
                    return Err(Fault::TooManyAttributes);
                }
                _ => self.document.attributes.push(Attribute {
                    name,
                    namespace: NO_NAMESPACE,
                    value,
                }),
            }
        }
        self.resolve_attributes(first_attribute)?;
        self.push_element(name, self.resolve(name.prefix)?, first_attribute);
        if let Some(after) = rest.strip_prefix("/>") {
            self.close();
            return Ok(after);
        }
        rest.strip_prefix('>').ok_or(Fault::Markup)
    }

    /// Namespaces in XML 1.0, 3. The element's own declarations start at `first`.
    fn declare(&mut self, prefix: &'a str, uri: Cow<'a, str>, first: usize) -> Result<(), Fault> {
        let reserved = prefix == "xmlns" || (prefix == "xml") != (uri == XML_NAMESPACE);
        if reserved || (uri.is_empty() && !prefix.is_empty()) {
            return Err(Fault::Prefix);
        }
        if uri.len() > MAX_NAMESPACE_LENGTH {
            return Err(Fault::NamespaceTooLong);
        }
        let bindings = &self.document.bindings;
        if bindings[first..].iter().any(|other| other.prefix == prefix) {
            return Err(Fault::RepeatedAttribute);
        }
        let declared = self.document.scope(self.scope);
        if declared.filter(|&index| index > NO_NAMESPACE).count() >= self.limits.namespaces {
            return Err(Fault::TooManyNamespaces);
        }
        let outer = Some(std::mem::replace(&mut self.scope, bindings.len()));
        self.document.bindings.push(Binding { prefix, uri, outer });
        Ok(())
    }

    fn resolve(&self, prefix: &str) -> Result<usize, Fault> {
        self.document
            .scope(self.scope)
            .find(|&index| lexical::same_prefix(self.document.bindings[index].prefix, prefix))
            .ok_or(Fault::Prefix)
    }

    fn resolve_attributes(&mut self, first: usize) -> Result<(), Fault> {
        for index in first..self.document.attributes.len() {
            let name = self.document.attributes[index].name;
            if !name.prefix.is_empty() {
                self.document.attributes[index].namespace = self.resolve(name.prefix)?;
            }
            let document = &self.document;
            let uri = document.uri(document.attributes[index].namespace);
            let same = |other: &Attribute<'_>| {
                other.name.local == name.local && document.uri(other.namespace) == uri
            };
            if document.attributes[first..index].iter().any(same) {
                return Err(Fault::RepeatedAttribute);
            }
        }
        Ok(())
    }

    fn push_element(&mut self, name: Name<'a>, namespace: usize, first_attribute: usize) {
        let index = self.document.nodes.len();
        self.document.nodes.push(Node::Element(Tag {
            name,
            namespace,
            scope: self.scope,
            attributes: first_attribute..self.document.attributes.len(),
            parent: self.open.replace(index),
            end: index + 1,
        }));
        self.depth += 1;
    }

    fn close(&mut self) {
        let end = self.document.nodes.len();
        let Some(tag) = self.open_tag() else { return };
        tag.end = end;
        self.open = tag.parent;
        self.scope = self.open_tag().map_or(NO_NAMESPACE, |parent| parent.scope);
        self.depth -= 1;
    }

    fn open_tag(&mut self) -> Option<&mut Tag<'a>> {
        match &mut self.document.nodes[self.open?] {
            Node::Element(tag) => Some(tag),
            _ => None,
        }
    }
}

/// `text` without the declaration that it may start with.
fn after_declaration<'a>(text: &'a str, document: &str) -> Result<&'a str, Fault> {
    if let Some(rest) = text.strip_prefix(USUAL_DECLARATION) {
        return Ok(rest);
    }
    let is_name_end = |rest: &&str| rest.starts_with([' ', '\t', '\r', '\n', '?']);
    let Some(rest) = text.strip_prefix("<?xml").filter(is_name_end) else {
        return Ok(text);
    };
    let (mut rest, after) = rest.split_once("?>").ok_or(Fault::Markup)?;
    while let Some((name, value)) = lexical::take_attribute(&mut rest)? {
        let starts = |family: &str| {
            let head = value.get(..family.len());
            head.is_some_and(|head| head.eq_ignore_ascii_case(family))
        };
        let is_utf8 = || value.eq_ignore_ascii_case("utf-8") || value.eq_ignore_ascii_case("utf8");
        let extends_ascii = || ["us-ascii", "ascii", "iso-8859-", "windows-125"].map(starts);
        if name.local == "encoding"
            && !is_utf8()
            && !(extends_ascii().contains(&true) && document.is_ascii())
        {
            return Err(Fault::Encoding);
        }
    }
    rest.is_empty().then_some(after).ok_or(Fault::Attribute)
}
